"""Sizes past which a problem is refused at once. All lie well above real use."""

FILE_BYTES = 1_000_000
TABLE_BYTES = 100_000_000  # of a CSV file
ENTRIES = 20_000  # keys, values and list items in a file
FORMULA_CHARACTERS = 100_000
NESTING = 50  # brackets within brackets
POWER = 1000  # size of a numerical exponent
COORDINATES = 256
ORDER = 8  # of a time derivative
OPERATIONS = 200_000  # in the equations of motion
