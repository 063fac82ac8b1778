// The report's table, which it sorts and filters, and each item's card. Users' text is only ever set as text.

// What is on show at first. The style sheet hides the same rows while the page loads.
const FIRST_ROWS = 50;
const FIRST_CARDS = 6;
const MORE_ROWS = 500;
const MORE_CARDS = 24;

const byId = (id) => document.getElementById(id);
const naturally = new Intl.Collator("en", { numeric: true }).compare;

function element(parent, tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return parent.appendChild(made);
}

// Text as it is searched: without capitals and accents.
function folded(text) {
  return text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
}

class Report {
  constructor() {
    const data = JSON.parse(byId("data").textContent);
    this.periods = data.periods;
    this.table = byId("orders");
    this.headers = [...this.table.tHead.rows[0].cells];
    this.headings = this.headers.map((header) => header.textContent);
    this.columns = Object.fromEntries(this.headers.map((header, place) => [header.dataset.key, place]));
    this.items = [...this.table.tBodies[0].rows].map((row, place) => this.item(row, data.items[place]));
    this.sorted = this.items;
    this.listen();
    this.filter();
    this.table.classList.add("ready");
  }

  // An item's figures, joined with what its row says.
  item(row, data) {
    const [name, description = ""] = [...row.cells[0].children].map((part) => part.textContent);
    const item = { ...data, row, name, description };
    item.store = this.cell(item, "store");
    item.supplier = this.cell(item, "supplier");
    item.words = folded([name, description, item.store, item.supplier, this.cell(item, "check")].join("\n"));
    return item;
  }

  cell(item, key) {
    return item.row.cells[this.columns[key]]?.textContent.trim() ?? "";
  }

  value(item, key) {
    return item.values[this.headers[this.columns[key]]?.dataset.figure] ?? null;
  }

  listen() {
    for (const header of this.headers) {
      const heading = header.textContent;
      header.textContent = "";
      element(header, "button", heading).addEventListener("click", () => this.sort(header));
    }
    byId("filters").addEventListener("input", () => this.filter());
    byId("more-rows").addEventListener("click", () => {
      const next = this.matching[this.rowsShown];
      this.showRows(this.rowsShown + MORE_ROWS);
      next.row.querySelector("button").focus();
    });
    byId("more-cards").addEventListener("click", () => this.showCards(byId("cards").children.length + MORE_CARDS));

    const linked = (link) => this.items[Number(link.hash.replace("#item-", ""))];
    const links = [...byId("exceptions").querySelectorAll("a")];
    byId("exceptions").addEventListener("click", (event) => {
      if (!links.includes(event.target)) return;
      event.preventDefault();
      this.open(links.map(linked), links.indexOf(event.target));
    });
    byId("previous").addEventListener("click", () => this.open(this.browsed, this.opened - 1));
    byId("next").addEventListener("click", () => this.open(this.browsed, this.opened + 1));
    byId("close").addEventListener("click", () => byId("detail").close());

    // A browser may bring back the filters' values after the page has loaded.
    addEventListener("pageshow", (event) => event.persisted || this.filterIfChanged());
    const rest = document.querySelector("#exceptions details");
    let wasOpen = false;
    addEventListener("beforeprint", () => {
      wasOpen = rest?.open;
      rest?.toggleAttribute("open", true);
    });
    addEventListener("afterprint", () => rest?.toggleAttribute("open", wasOpen));
  }

  // Figures go from the largest at first, text from A, and exceptions from the worst. Empty cells are always last.
  sort(header) {
    const key = header.dataset.key;
    const isFigure = "figure" in header.dataset;
    const descending = header.ariaSort ? header.ariaSort === "ascending" : isFigure;
    for (const other of this.headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", descending ? "descending" : "ascending");

    const keyOf = (item) => {
      if (isFigure) return this.value(item, key);
      if (key === "check") return item.rank ?? null;
      return key === "item" ? item.name : this.cell(item, key) || null;
    };
    const pairs = this.items.map((item) => [keyOf(item), item]);
    pairs.sort(([a], [b]) => {
      if (a === null || b === null) return (a === null) - (b === null);
      return (descending ? -1 : 1) * (typeof a === "string" ? naturally(a, b) : a - b);
    });
    this.sorted = pairs.map(([, item]) => item);
    this.filter();
  }

  filters() {
    return {
      text: byId("text").value.trim(),
      store: byId("store")?.value ?? "",
      supplier: byId("supplier")?.value ?? "",
      exceptions: byId("only-exceptions").checked,
      orders: byId("only-orders").checked,
    };
  }

  filterIfChanged() {
    if (JSON.stringify(this.filters()) !== JSON.stringify(this.applied)) this.filter();
  }

  // The table keeps all the rows that match, so that all are printed. On the screen, the later ones are hidden.
  filter() {
    const wanted = this.filters();
    const words = folded(wanted.text).split(/\s+/);
    this.applied = wanted;
    this.matching = this.sorted.filter(
      (item) =>
        words.every((word) => item.words.includes(word)) &&
        (!wanted.store || item.store === wanted.store.trim()) &&
        (!wanted.supplier || item.supplier === wanted.supplier.trim()) &&
        (!wanted.exceptions || item.reasons) &&
        (!wanted.orders || this.value(item, "order") > 0),
    );
    const body = this.table.tBodies[0];
    body.remove();
    body.textContent = "";
    this.showRows(FIRST_ROWS);
    for (const item of this.matching) body.append(item.row);
    this.table.append(body);
    byId("cards").textContent = "";
    this.showCards(FIRST_CARDS);
  }

  showRows(count) {
    this.rowsShown = Math.min(count, this.matching.length);
    this.matching.forEach((item, place) => {
      item.row.classList.toggle("later", place >= count);
      if (place < count) this.makeOpenable(item);
    });
    byId("more-rows").hidden = this.rowsShown === this.matching.length;
    this.describeMatches();
  }

  makeOpenable(item) {
    const name = item.row.cells[0].firstElementChild;
    if (name.firstElementChild) return;
    name.textContent = "";
    const button = element(name, "button", item.name, "link");
    button.addEventListener("click", () => this.open(this.matching, this.matching.indexOf(item)));
  }

  describeMatches() {
    const { text, store, supplier, exceptions, orders } = this.applied;
    const chosen = [
      text && `with "${text}"`,
      store && `store ${store}`,
      supplier && `supplier ${supplier}`,
      exceptions && "only exceptions",
      orders && "only orders",
    ].filter(Boolean);
    const total = this.matching.reduce((sum, item) => sum + this.value(item, "value"), 0);
    const cents = { minimumFractionDigits: 2, maximumFractionDigits: 2 };
    const which = chosen.length ? ` (${chosen.join(", ")})` : "";
    const worth = total ? `, with orders worth ${total.toLocaleString("en", cents)}` : "";
    const count = byId("count");
    count.textContent = `${figure(this.matching.length)} of ${figure(this.items.length)} items${which}${worth}.`;
    if (this.rowsShown < this.matching.length) {
      element(count, "span", ` The first ${figure(this.rowsShown)} are shown.`, "screen-only");
    }
  }

  showCards(count) {
    const cards = byId("cards");
    for (const item of this.matching.slice(cards.children.length, count)) this.card(cards, item);
    byId("more-cards").hidden = count >= this.matching.length;
  }

  // Show one of a list of items by itself. The buttons then go through that list.
  open(items, place) {
    if (!items[place]) return;
    this.browsed = items;
    this.opened = place;
    byId("previous").setAttribute("aria-disabled", place === 0);
    byId("next").setAttribute("aria-disabled", place === items.length - 1);
    byId("opened").textContent = "";
    if (!byId("detail").open) {
      byId("detail").showModal();
      // Not by `autofocus`, which the browser also tries on loading, and reports if the reader was quicker.
      byId("close").focus();
    }
    this.card(byId("opened"), items[place]);
  }

  card(parent, item) {
    const card = element(parent, "article", "", "card");
    const order = this.value(item, "order") ? `order ${this.cell(item, "order")}` : "order nothing";
    const heading = element(card, "h3");
    element(heading, "bdi", item.name);
    heading.append(`: ${item.chart ? order : "not planned"}`);
    const labels = [item.description, item.store && `Store ${item.store}`, item.supplier && `Supplier ${item.supplier}`];
    if (labels.some(Boolean)) element(card, "p", labels.filter(Boolean).join(" \u00b7 "), "quiet");
    for (const reason of item.reasons ?? []) element(card, "p", reason, "warning");
    if (!item.chart) return;

    const facts = element(card, "dl");
    this.headers.forEach(({ dataset }, place) => {
      if (!("figure" in dataset) || dataset.key === "order" || !this.cell(item, dataset.key)) return;
      const fact = element(facts, "div");
      element(fact, "dt", this.headings[place]);
      element(fact, "dd", this.cell(item, dataset.key));
    });
    const svg = card.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
    svg.setAttribute("role", "img");
    svg.setAttribute("tabindex", "0");
    svg.setAttribute("aria-label", `Sales and forecast of ${item.name}. The arrow keys go through the periods.`);
    const readout = element(card, "p", "", "quiet readout");
    readout.setAttribute("aria-live", "polite");
    drawChart(svg, readout, item.chart, this.periods, card.clientWidth);
    element(card, "p", item.text);
    element(card, "p", item.notes, "quiet");
  }
}

document.documentElement.classList.add("scripted");
addEventListener("DOMContentLoaded", () => {
  try {
    new Report();
  } catch (error) {
    // The plain table is then on show, with all of its rows.
    document.documentElement.classList.remove("scripted");
    throw error;
  }
});
