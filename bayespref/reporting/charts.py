from bayespref.reporting.blocks import Chart as Chart  # MOVED
