"""The security experiments, in layers. Each part imports only those below it.

study/       Plans the jobs, runs them, and gives the verdicts
attacks/     What outputs give away
games/       Trials, simulators and the learned distinguisher
audits/      One module for each subject
scenarios/   Shapes, rows and twin models
testbed/     Runs the real parties, and records their bytes, time and randomness
schemes/     One interface, and a folder for each scheme
evidence/    Messages, findings and statistics
"""
