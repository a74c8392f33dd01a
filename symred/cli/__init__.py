"""The symred command."""
