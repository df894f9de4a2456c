"""DXF drawings, read by ezdxf."""
