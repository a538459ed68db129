"""Continue, repair or replace: the influence diagram of BahooToroody et al. (2019), and its inputs."""
