"""From what came back of each drawn unit to the evidence, under each design."""
