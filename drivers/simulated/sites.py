"""Sites from the literature."""

from stream.ground import Layer

# Stephenson's model of McEwan Park, Lower Hutt, down to the first rock layer.
MCEWAN_PARK = (
    Layer(21.0, 1500.0, 160.0, 1885.3),
    Layer(150.0, 1500.0, 525.0, 2104.0),
    Layer(0.0, 4394.2, 2540.0, 2180.3),
)
