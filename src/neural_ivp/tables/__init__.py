"""The one reader of tables against time: measurements, and other integrators' trajectories.

headings      a column's title -> what it holds
sheet         text -> the header and the rows of cells
cells         cells -> numbers
observations  ties these together, for a file or for columns given in Python
"""

from neural_ivp.tables.headings import Heading
from neural_ivp.tables.observations import Observations, read_observations

__all__ = ["Heading", "Observations", "read_observations"]
