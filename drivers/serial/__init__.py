"""Analogue-to-digital converters on a serial port."""
