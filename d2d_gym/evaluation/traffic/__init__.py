"""The traffic task's figures."""
