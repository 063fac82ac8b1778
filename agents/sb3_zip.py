"""A saved Stable-Baselines3 agent as a `Policy`. Its network is built anew from the library's own classes."""

from contextlib import suppress
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stockgym.agents import sb3_archive
from stockgym.agents.observations import could_be_observations
from stockgym.arrays import Array, Observations
from stockgym.errors import InputError
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.scenarios import scenario

if TYPE_CHECKING:
    import torch

ACTOR_CRITIC = "stable_baselines3.common.policies.ActorCriticPolicy"
MASKABLE = "sb3_contrib.common.maskable.policies.MaskableActorCriticPolicy"
CLASSES = (
    ACTOR_CRITIC,
    MASKABLE,
    "stable_baselines3.dqn.policies.DQNPolicy",
    "stable_baselines3.sac.policies.SACPolicy",
    "stable_baselines3.td3.policies.TD3Policy",
)
"""What `MlpPolicy` stands for in each algorithm. Nothing else that a zip names is imported."""
PLAIN_KEYWORDS = {
    "clip_mean",
    "full_std",
    "log_std_init",
    "n_critics",
    "net_arch",
    "normalize_images",
    "ortho_init",
    "share_features_extractor",
    "squash_output",
    "use_expln",
    "use_sde",
}
UNUSED_KEYWORDS = {"optimizer_class", "optimizer_kwargs", sb3_archive.KIND, sb3_archive.PICKLE}
FLATTEN = "<class 'stable_baselines3.common.torch_layers.FlattenExtractor'>"
MEND = (
    "If you trust the file, you can load it in Python and call stockgym.lab.evaluate(env, agent), with the environment"
    " wrapped as in training"
)
REMARK = (
    "A zip does not record wrappers, so this agent is scored without any. If one changed its actions or observations"
    " in training, call stockgym.lab.evaluate(env, agent) with that environment."
)


class SavedPolicy(Policy):
    """The likeliest action of a saved agent. One that was trained with masks gets the model's."""

    deterministic = True

    def __init__(self, network: Any, model: Model, takes_masks: bool) -> None:
        self.network = network
        self.model = model
        self.takes_masks = takes_masks
        self.observation = model.observation
        self.observation_space = model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        masks = {"action_masks": self.model.masks_of(observations)} if self.takes_masks else {}
        return self.network.predict(observations, deterministic=True, **masks)[0], None


def load_zip(path: str | PathLike[str], model: str | PathLike[str] | Model) -> Policy:
    """The policy of a zip that Stable-Baselines3 saved. Nothing in the file is unpickled or run.

    Args:
        path: An `MlpPolicy` of PPO, A2C, MaskablePPO, DQN, SAC, TD3 or DDPG, trained without wrappers.
        model: The scenario that it is to act in. An agent for its sequential form is asked once for each customer.

    Raises:
        InputError: For any other agent, for other spaces, and where its last observations show that they were changed.
    """
    path = Path(path)
    model = scenario(model)
    if not path.is_file():
        raise InputError(f"{path} is not a file")
    try:
        policy = _load(path, model)
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}. {MEND}") from None
    except Exception as error:  # A damaged file can fail in zipfile, zlib, json or torch, with any kind of error.
        reason = str(error).partition("\n")[0] if isinstance(error, ValueError | OSError) else type(error).__name__
        raise InputError(
            f"{path} is damaged, or is no agent of Stable-Baselines3 2 ({reason}); save it again"
        ) from None
    policy.remark = REMARK
    return policy


def _load(path: Path, model: Model) -> Policy:
    data, weights = sb3_archive.read_archive(path)
    name = sb3_archive.class_name(data["policy_class"])
    if name not in CLASSES:
        raise InputError(f"its policy is {name or 'a class of your own'}, and only an MlpPolicy can be read safely")
    form = _form_of(model, data)
    _check_observations(form, data)
    keywords = _keywords(data["policy_kwargs"])
    if name == ACTOR_CRITIC:
        keywords["use_sde"] = data["use_sde"]
    policy = SavedPolicy(_network(name, form, keywords, weights), form, takes_masks=name == MASKABLE)
    return policy if form is model else family_of(form).deciding_whole_periods(policy)


def _form_of(model: Model, data: dict[str, Any]) -> Model:
    """The model or its sequential form, whichever has the agent's spaces."""
    observations = sb3_archive.space(data["observation_space"])
    actions = sb3_archive.space(data["action_space"])
    forms = [model]
    with suppress(InputError):
        forms.append(model.one_at_a_time())
    for form in forms:
        if observations == form.observation_space and actions == form.action_space:
            return form
    if observations == model.observation_space:
        difference = f"the actions {actions}, and {model.name} has {model.action_space}"
    else:
        difference = f"the observations {observations}, and {model.name} has {model.observation_space}"
    raise InputError(f"it was trained on {difference}; give the scenario and keys that it was trained with")


def _check_observations(model: Model, data: dict[str, Any]) -> None:
    """Refuse an agent that was trained on changed observations.

    An agent keeps the last observations that it saw, and under `VecNormalize` some original ones too.
    """
    if data.get("_last_obs") is None:
        if data.get("_last_original_obs") is not None:
            raise InputError("it may have been trained under VecNormalize, whose statistics a zip does not hold")
        return
    rows = sb3_archive.flat_array(data["_last_obs"]).reshape(-1, *model.observation_space.shape)
    if not could_be_observations(model, rows):
        raise InputError(
            "it was trained on changed observations, as under VecNormalize, whose statistics a zip does not hold"
        )


def _keywords(saved: dict[str, Any]) -> dict[str, Any]:
    """The policy's keywords. Those that JSON could not hold are saved as text."""
    from torch import nn

    activations = {str(kind): kind for kind in vars(nn.modules.activation).values() if isinstance(kind, type)}
    activations[str(nn.Identity)] = nn.Identity
    keywords = {}
    for key, value in saved.items():
        if key in PLAIN_KEYWORDS and not isinstance(value, str):
            keywords[key] = value
        elif key == "activation_fn" and value in activations:
            keywords[key] = activations[value]
        elif not _can_be_left_out(key, value):
            raise InputError(f"its {key} is {value}, which only unpickling could restore")
    return keywords


def _can_be_left_out(key: str, value: Any) -> bool:
    """Whether a policy's keyword matters only in training, or has its default."""
    if key == "features_extractor_class":
        return bool(value == FLATTEN)
    if key == "features_extractor_kwargs":
        return not value
    return key in UNUSED_KEYWORDS


def _network(name: str, model: Model, keywords: dict[str, Any], weights: "dict[str, torch.Tensor]") -> Any:
    """The library's policy of the class `name`, with the saved weights."""
    from stockgym.agents.networks import seeded

    widths = {size for tensor in weights.values() for size in tensor.shape}
    layers = _widths(keywords.get("net_arch") or [])
    if max(layers, default=0) > max(widths) or max(len(layers), keywords.get("n_critics", 0)) > len(weights):
        raise ValueError("its net_arch is larger than its weights")
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise ValueError("its weights are not all finite")
    module, _, kind = name.rpartition(".")
    build = getattr(import_module(module), kind)
    with seeded(np.random.SeedSequence(0)):  # Building draws first weights, which must not move the caller's stream.
        network = build(model.observation_space, model.action_space, _no_learning, **keywords)
    network.load_state_dict(weights)
    return network


def _widths(architecture: Any) -> list[int]:
    """The widths of all the hidden layers in a `net_arch`."""
    if isinstance(architecture, int):
        return [architecture]
    parts = architecture.values() if isinstance(architecture, dict) else architecture
    return [width for part in parts for width in _widths(part)]


def _no_learning(progress: float) -> float:
    return 0.0
