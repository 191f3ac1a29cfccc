"""ISO-TP, a UDS server and fault memory, with no I/O and no clock."""
