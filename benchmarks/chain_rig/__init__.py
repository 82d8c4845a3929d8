"""The parts of whole_chain.py."""
