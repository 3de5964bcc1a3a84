"""What people and controllers look at: the live page, Modbus, the terminal and Grafana's files."""
