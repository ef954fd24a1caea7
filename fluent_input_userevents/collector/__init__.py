"""The core. It knows no shipper, no command line and no format.

Everything here yields batches of events. A batch is recorded as delivered only when the caller
asks for the next one, so a caller that fails or stops leaves it to be sent again.
"""
