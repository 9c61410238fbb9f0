"""All that touches Pyomo. A problem without custom constraints never imports it."""
