"""Solvers for direct deliveries: customers who are independent, but for the vehicles that they share.

factored.py        the Bellman operator over all states, one customer's axis at a time
optimum.py         the optimum, and any policy's values, from that operator
customers.py       one small MDP for each kind of customer
knapsack.py        sharing out the vehicles, given what each level is worth to each customer
lagrangian.py      an upper bound at any size, and its policy
simulated.py       a lower confidence bound at any size, by simulating such a policy
ceiling.py         the largest regret that one day of that simulation can have
kleywegt.py        the approximate policy iteration of Kleywegt, Nori and Savelsbergh
approximation.py   its value function, and the policy that is greedy for it
weights.py         fitting that function's weights
"""
