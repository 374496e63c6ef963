"""Present results: the HTML report, the records of real runs, and the pages written from them."""
