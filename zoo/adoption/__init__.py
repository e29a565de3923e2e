"""Two people, one decision each: how much does one member's adoption move the other's?"""
from zoo.adoption.data import read
from zoo.adoption.example import example, example_table
from zoo.adoption.likelihood import count_bounds
from zoo.adoption.model import model
from zoo.adoption.simulate import simulate
