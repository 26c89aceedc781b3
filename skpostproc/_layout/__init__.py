"""From users' labelled containers to plain arrays, and back.

``unpack`` turns an array, a data frame or a DataArray into an ``Ensemble``: members of the shape
(n, d, m), for n cases, d margins and m members. Its ``Layout`` remembers the labels, and
``Layout.wrap`` gives them to a result. ``observations`` lines ``y`` up with a layout, as (n, d).
The modules ``ndarrays``, ``frames`` and ``dataarrays`` each know one kind of container, and
``convert`` chooses between them.
"""

from .arrivals import arrived, by_valid_time, valid_since
from .convert import (
    as_frame,
    cases_first,
    column_names,
    describe,
    has_members,
    in_own_chunks,
    leading_missing,
    numbered,
    stack_rows,
    take_rows,
    unpack,
)
from .dataarrays import XarrayContainer
from .dimensions import (
    counts_from_time,
    find,
    is_cf_valid_time,
    is_chunked,
    is_station_id,
    is_xarray,
    lead_of,
    station_ids,
    with_case_dim,
)
from .ensemble import (
    Ensemble,
    Forecast,
    check_width,
    loaded,
    match_margins,
    strips,
    take_cases,
    take_margins,
)
from .frames import FrameContainer, cross, to_pandas
from .grids import eastwards, grid_of, unit_vectors
from .layout import READING, UNITS, Container, Layout, pick
from .margins import Margins, as_typed
from .marks import PREDICTOR, STATION_POSITIONS, is_marked, join_marked, position_name, unmarked
from .members import (
    CONTROLS,
    MODEL,
    member_of,
    names_source,
    source_name,
    source_of,
    transformed_members,
    with_source,
)
from .ndarrays import AnnotatedArray
from .observed import as_weights, match_rows, observations, states_units, take_apart, valid_seconds
from .periods import (
    PERIOD,
    STATISTICS,
    Period,
    Stated,
    as_stated,
    has_periods,
    looked_up,
    parsed,
    share_a_start,
    variables_of,
    without_period,
)
from .predictors import (
    STAND_INS,
    as_ensemble,
    laid_out,
    pack,
    replace_predictors,
    with_marked,
    with_predictors,
)
from .roles import ISSUE_NAMES, LEAD_NAMES, MEMBER_NAMES, ROLES, key, role_of
from .sampling import SAMPLING, sampling_of, with_sampling
from .spellings import folded, respelled
from .subsets import Labels, drop_empty, keep_labels, select
from .times import DAY, HOUR, hours_in, issue_seconds, lead_hours, time_index, unit_in_name
from .units import (
    Conversion,
    at_columns,
    check_same_units,
    conversion,
    converted,
    over_time,
    udunits,
)
from .valid_times import commonest, observed_lengths, places_in
from .values import (
    DOUBTFUL_FILL_VALUES,
    FILL_VALUES,
    HUGE,
    as_floats,
    is_fill_value,
    refuse_infinite,
)
