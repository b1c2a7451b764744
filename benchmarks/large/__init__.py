"""Large problems on made-up data, and the shooting scripts that a modeller would write for them."""
