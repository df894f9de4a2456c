"""The search for macro-elements along interfaces and around corners."""
