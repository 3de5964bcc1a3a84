"""The read-only Modbus TCP server, for PLCs."""

from monitor.outputs.modbus.server import ModbusServer

__all__ = ["ModbusServer"]
