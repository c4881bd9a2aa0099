"""fluxgauge"""
