"""Runs `vlpd doctor`, and sorts what it says."""

import re

from tests.support.processes import vlpd


def examine(site):
    """The words of its findings by grade and subject, checked against its exit status."""
    done = vlpd("doctor", "-c", site, check=False)
    assert done.returncode == ("FAIL" in done.stdout)
    found = {"ok": {}, "note": {}, "FAIL": {}}
    for grade, subject, words in re.findall(r"^(\w+) +(\w.{11}) (.*(?:\n .*)*)", done.stdout, re.M):
        if grade in found:
            found[grade][subject.strip()] = found[grade].get(subject.strip(), "") + words
    return found
