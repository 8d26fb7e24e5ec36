"""sabre/vobject, which Nextcloud and Roundcube use, reads the same instants as libical does."""

import json
from dataclasses import replace

import pytest

from agenda import BERLIN, NEW_YORK, SYDNEY, TOKYO
from harness import run
from test_recurrence import PATTERNS, series

pytestmark = pytest.mark.peer

MOST = 12
SABRE = """
require "Sabre/VObject/autoload.php";
$iterator = class_exists("Sabre\\VObject\\Recur\\EventIterator")
    ? "Sabre\\VObject\\Recur\\EventIterator" : "Sabre\\VObject\\RecurrenceIterator";
foreach (json_decode(stream_get_contents(STDIN), true) as $name => $text) {
    $calendar = Sabre\\VObject\\Reader::read($text);
    $events = new $iterator($calendar, (string) $calendar->VEVENT->UID);
    for ($all[$name] = []; $events->valid() && count($all[$name]) < %d; $events->next())
        $all[$name][] = $events->getDtStart()->getTimestamp();
}
echo json_encode($all);
""" % MOST
ZONES = [
    NEW_YORK, SYDNEY, TOKYO, BERLIN,
    replace(BERLIN, name="(UTC+01:00) Amsterdam, Berlin, Bern, Rome, Stockholm, Vienna"),
    replace(BERLIN, name="(GMT+01:00) Amsterdam, Berlin, Bern, Rom, Stockholm, Wien"),
    replace(NEW_YORK, name="Customized Time Zone"),
    replace(SYDNEY, name=""),
]


def by_libical(text):
    import gi

    gi.require_version("ICalGLib", "3.0")
    from gi.repository import ICalGLib

    calendar = ICalGLib.Component.new_from_string(text)
    event = calendar.get_first_component(ICalGLib.ComponentKind.VEVENT_COMPONENT)
    start = event.get_dtstart()
    rule = event.get_first_property(ICalGLib.PropertyKind.RRULE_PROPERTY).get_rrule()
    instances = ICalGLib.RecurIterator.new(rule, start)
    found = []
    while len(found) < MOST and not (instance := instances.next()).is_null_time():
        found.append(instance.as_timet_with_zone(start.get_timezone()))
    return found


def test_the_same_instants():
    cases = {f"{name} in {zone.name}": series(pattern, zone)
             for number, (name, pattern) in enumerate(PATTERNS.items())
             for zone in (ZONES if name == "the 15th" else [ZONES[number % len(ZONES)]])}
    texts = {name: converted.text() for name, converted in cases.items()}
    sabre = json.loads(run("php", "-r", SABRE, input=json.dumps(texts).encode()).stdout)
    libical = {name: by_libical(text) for name, text in texts.items()}
    assert {name: (sabre[name], libical[name]) for name in texts if sabre[name] != libical[name]} == {}
    assert libical == {name: [when.timestamp() for when in cases[name].occurrences(MOST)] for name in texts}
