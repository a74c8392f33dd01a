"""The sets of parameters whose smallness gives a reduction: Tikhonov-Fenichel parameter values."""
