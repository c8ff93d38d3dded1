from .dynamics import Dynamics as Dynamics
from .rendering import picture as picture
from .tasks import built_in as built_in
from .tasks import changed as changed
from .tasks import linear_problem as linear_problem
from .tasks import problem_record as problem_record
from .tasks import recorded_problem as recorded_problem
from .tasks import robot_problem as robot_problem
