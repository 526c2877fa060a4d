"""The statistics behind ``learn`` and ``identify``. Nothing here is public.

Every stage takes values and returns a new one. ``survey`` runs the stages in order, and
``diagnosis`` only reads what they return.
"""
