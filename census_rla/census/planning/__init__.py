"""Plans and simulations."""
