"""The claims behind `convstudy reproduce`."""
