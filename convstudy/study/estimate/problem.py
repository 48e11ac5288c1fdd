from convstudy.study.estimate.running import estimate as Problem

__all__ = ["Problem"]
