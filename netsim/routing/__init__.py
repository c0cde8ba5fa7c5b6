"""The only way from one agent to another, and the ledger of what went that way."""
