# Jobs side by side on this machine.
jobs: null # at once; null is one for each core
