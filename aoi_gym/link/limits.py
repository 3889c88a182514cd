"""The largest scenario and fleet that are accepted. Each limit is far above real use."""

MAX_CHANNEL_STATES = 256
MAX_CSI_DELAY = 6
# The exact solver holds dense matrices with four times this many rows.
MAX_CONTEXTS = 512
# With a paced policy's credit in them. Such a chain is evaluated, but not searched.
MAX_PACED_CONTEXTS = 3200
MAX_STATES = 1_000_000
MAX_RETRIES = 31
MAX_COST = 1e30

MAX_SENSORS = 10_000
# The states, moves and costs past the cap of a fleet's distinct sensors together.
MAX_FLEET_ENTRIES = 20_000_000
