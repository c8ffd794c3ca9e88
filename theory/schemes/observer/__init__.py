"""What the paper's two schemes share: a held sample and one range for all the states."""
