"""The binary records of the Vector, AWAC, Aquadopp and Continental."""
