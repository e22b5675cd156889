"""The joint limit epsilon -> 0 of the fermionic and bosonic densities."""
