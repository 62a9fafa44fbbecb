from bayespref.answers.segments import SegmentTables as SegmentTables  # MOVED
from bayespref.answers.segments import members_table as members_table  # MOVED
