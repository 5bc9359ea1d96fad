"""The one reader of tables: measurements, recorded inputs, and other integrators' trajectories.

workbook      a workbook's sheets -> text
sheet         text -> the header and the rows of cells
cells, dates  cells -> numbers
origin        the zero of time that dated tables share
table         titled columns, from a file or from a mapping in Python
units         the unit in a title
headings      a title -> the quantity that it names
selection     which column holds which quantity of a problem
observations  those quantities' values against time
"""

from neural_ivp.tables.headings import Heading, Vocabulary
from neural_ivp.tables.observations import Observations, read_observations
from neural_ivp.tables.origin import Origin
from neural_ivp.tables.selection import Assignment
from neural_ivp.tables.table import Source, Table, read_table

__all__ = [
    "Assignment",
    "Heading",
    "Observations",
    "Origin",
    "Source",
    "Table",
    "Vocabulary",
    "read_observations",
    "read_table",
]
