"""The read-only Modbus TCP server, for PLCs."""

from monitor.modbus.server import ModbusServer

__all__ = ["ModbusServer"]
