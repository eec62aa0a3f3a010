"""What every live feed goes through: polling, and the gate that lets each time pass once."""
