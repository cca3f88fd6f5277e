"""The audits of every protocol, in one module for each subject.

An audit is a function under an `Audit` decorator. The type of its first parameter, from `seen.py`
or `stages.py`, says what it is handed. A scheme adds audits of its own in its folder.
"""
