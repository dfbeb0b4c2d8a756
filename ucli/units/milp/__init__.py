"""The commitment MILP in Pyomo. `formulation.py` lists its rows; each other file holds one kind of them."""
