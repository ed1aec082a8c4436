"""What only the programs of earlier releases need, as thin adapters over today's code."""
