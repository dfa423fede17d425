"""What the protocols that plan on/off appliances share."""
