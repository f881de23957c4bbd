"""The checks behind `vlpd doctor`. Each yields findings, and none prints or changes anything."""
