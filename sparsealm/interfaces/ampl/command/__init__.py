"""The parts of the command `sparsealm`.

`arguments` reads the command line and the environment, `solving` applies IPOPT's options to the model,
`sipopt` adds sensitivities, `logs` and `report` show what happens, and `run` puts them together.
"""
