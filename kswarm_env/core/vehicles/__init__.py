"""How a mode moves a UAV."""
