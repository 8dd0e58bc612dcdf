"""From a prepared design and a response to the findings."""
