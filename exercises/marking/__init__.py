"""What grade.py and nbgrader_config.py add to nbgrader, in the order in which it is used.

download    the files of a zip or a folder
platforms   what a learning platform's name for a file says
students    who sent each file
roll        which student of the gradebook that is
notebooks   which set a notebook holds, and whether a zero in it may be undeserved
uploads     which notebook of each student counts
record      what the gradebook has no place for
course      nbgrader's own steps, run on what has changed
steps       how a notebook is restored and run
sandbox     the throwaway Python that it runs in
feedback    the page that a student gets back
redaction   what that page must not show
markup      how it shows what people wrote
scores      the gradebook as a table
marks       marks.csv, written and read back
entries     what was typed into it
sheets      a platform's sheet of grades
returns     that sheet filled in, and the zip of the feedback
tables      CSV, as spreadsheets and platforms write it
"""

from .steps import ExecuteAndRecover, KeepLatePenalty, RestoreCells

__all__ = ["ExecuteAndRecover", "KeepLatePenalty", "RestoreCells"]
