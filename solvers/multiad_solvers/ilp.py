from dataclasses import dataclass
from multiad_opt.backend import Backend
@dataclass
class Ilp(Backend): pass
