"""Open what earlier releases stored. Importing this registers it with `_storage`.

Nothing else imports from here, and no other module knows of an earlier format.
"""

from .. import _storage
from . import _upgrade

_storage.register(_upgrade.STORED_CLASSES, _upgrade.OLD_KINDS, _upgrade.upgrade_state)
