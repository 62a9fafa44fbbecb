from bayespref.answers.groups import Respondents as Respondents  # MOVED
