import pandas as pd

from zoo.output import write_csv


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "+1", "-x", "@home", "\tx", "plain"]
    write_csv(pd.DataFrame({"=label": labels, "value": -1}), tmp_path / "table.csv")
    found = pd.read_csv(tmp_path / "table.csv")
    assert found["'=label"].tolist() == [*(f"'{each}" for each in labels[:-1]), "plain"] and set(found["value"]) == {-1}
