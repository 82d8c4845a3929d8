"""What a running service needs: settings, clocks, processes, serving, monitoring and plug-ins."""
