import pickle

import numpy as np

from courtyard import heard, users, yard_site
from unilocpro.belief.search import search
from unilocpro.locating.locator import Locator
from unilocpro.locating.positioning import locate
from unilocpro.radio.channel import synthesise_csi
from unilocpro.radio.fitting.pursuit import pursue


def as_ray_sends(value):
    buffers = []
    stream = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(stream, buffers=[bytes(buffer.raw()) for buffer in buffers])


def test_a_model_that_ray_has_sent_needs_no_other_kernels():
    site, flags = yard_site().stations[0], np.full(25, np.nan)
    csi = synthesise_csi(heard(users(25, 0), site, 0), site)
    locator = Locator(site).with_law(heard(users(25, 0), site, 0), flags, None)
    here = locate(locator, locator.measure(csi), flags)
    compiled, sent = (len(search.signatures), len(pursue.signatures)), as_ray_sends(locator)
    assert not sent.law.bias.flags.writeable
    np.testing.assert_array_equal(locate(sent, sent.measure(csi), flags).xy, here.xy)
    assert (len(search.signatures), len(pursue.signatures)) == compiled
